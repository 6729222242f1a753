import { Column, DeleteDateColumn, Entity, PrimaryColumn } from 'typeorm';
import { TenantScope, UniqueAmongLive } from 'typeorm-scopekit';
import { insertRows } from '../database.js';

@TenantScope('orgId')
@UniqueAmongLive(['orgId', 'title'])
@Entity('ticket')
export class Ticket {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @Column('varchar') title;
  @DeleteDateColumn() deletedAt;
}

export const ORGS = [1, 2, 3, 4, 5];
export const ticketRules = { filters: ['title', 'orgId'], sort: ['id'] };
export const ticketsOf = (org) => [1, 2, 3].map((number) => org * 10 + number);

export function seedTickets(source) {
  const rows = ORGS.flatMap((orgId) =>
    ticketsOf(orgId).map((id) => ({ id, orgId, title: `t${id % 10}` })),
  );
  return insertRows(source, 'ticket', rows);
}

/** A pause that differs between requests, so that they overtake each other. */
export const jitter = (seed) => new Promise((resolve) => setTimeout(resolve, (seed * 7) % 5));
