/* eslint-disable @typescript-eslint/no-explicit-any */
// What the examples in the docs take for granted. They may also use any export of the packages unnamed.
import type { Express, Request, RequestHandler, Response } from 'express';
import type { DataSource, EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import { ScopeEntity, type ScopeRepository } from 'typeorm-scopekit';

declare global {
  namespace Express {
    interface Request {
      user: { id: number; orgId: number };
    }
  }
}

export class Member extends ScopeEntity {
  id: number;
  name: string;
  posts: Post[];
}

export class Comment {
  id: number;
  author: Member;
}

export class Post extends ScopeEntity {
  id: number;
  title: string;
  status: string;
  views: number;
  pinned: boolean;
  meta: { color: string; size: number };
  createdAt: Date;
  authorId: number;
  author: Member;
  member: any;
  comments: Comment[];
}

export class Project {
  id: number;
}

export class Board {
  id: number;
}

export class Task {
  id: number;
  project: any;
}

export const dataSource: DataSource;
export const manager: EntityManager, queryRunner: QueryRunner;
export const posts: ScopeRepository<Post>;
export const members: ScopeRepository<Member>;
export const projects: ScopeRepository<{ id: number; name: string }>;
export const notes: ScopeRepository<ObjectLiteral>, orgs: typeof notes, tasks: typeof notes;
export const boards: typeof notes, users: typeof notes, invitations: typeof notes;
export const email: string, requireAdmin: RequestHandler;
export const draft: Post, member: any;
export const app: Express, req: Request, res: Response;
export const after: string, url: string;
export const otherTenantsId: number, ownerId: number | undefined;
export const thirtyDaysAgo: Date, signal: AbortSignal;
export const where: { status: string }, relations: { author: true }, order: { id: 'ASC' };
export function index(post: Post): Promise<void>;
export function sendReport(): Promise<void>;
export function onProgress(report: unknown): void;
export function asTenant<T>(orgId: number | undefined, body: () => T): T;
export function orgOfToken(token: unknown): Promise<number | undefined>;
