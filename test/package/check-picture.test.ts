import { readFileSync } from 'node:fs';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { CascadeSoftDelete, SharedByTenants, TenantScope } from 'typeorm-scopekit';
import { checkScopes } from 'typeorm-scopekit/check';
import { expect, test } from 'vitest';
import { textOf } from '../../src/add-ons/check/text.js';

@SharedByTenants()
@Entity()
class Country {
  @PrimaryColumn('int') id;
}

@TenantScope('orgId')
@Entity()
class Project {
  @PrimaryColumn('int') id;
  @Column('int') orgId;
  @DeleteDateColumn() deletedAt;
  @CascadeSoftDelete() @OneToMany(() => Task, (task) => task.project) tasks;
}

@TenantScope({ through: 'project' })
@Entity()
class Task {
  @PrimaryColumn('int') id;
  @DeleteDateColumn() deletedAt;
  @Index() @ManyToOne(() => Project, (project) => project.tasks, { nullable: false }) project;
}

@Entity()
class Comment {
  @PrimaryColumn('int') id;
  @Index() @ManyToOne(() => Task, { nullable: false }) task;
}

const COLOURS = { $: '#8b949e', error: '#ff7b72', warning: '#e3b341' };

/** A terminal that shows these lines. */
function pictureOf(lines) {
  const width = Math.ceil(Math.max(...lines.map(({ length }) => length)) * 7.9) + 32;
  const texts = lines.map((line, index) => {
    const fill = COLOURS[line.split(' ')[0]] ?? '#e6edf3';
    const text = line.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll(' ', '\u00a0');
    return `<text x="16" y="${28 + index * 19}" fill="${fill}">${text}</text>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${lines.length * 19 + 26}" width="${width}" font-family="monospace" font-size="13">`,
    '<rect width="100%" height="100%" rx="6" fill="#0d1117"/>',
    ...texts,
    '</svg>\n',
  ].join('\n');
}

test("the README's picture and the sample in the docs are what the check prints", async () => {
  const entities = [Comment, Country, Project, Task];
  const source = await new DataSource({ type: 'sqljs', entities, synchronize: true }).initialize();
  const printed = textOf(await checkScopes(source));
  await source.destroy();
  expect(readFileSync('docs/check.md', 'utf8')).toContain(printed);
  const lines = ['$ npx scopekit check', '', ...printed.split('\n')];
  await expect(pictureOf(lines)).toMatchFileSnapshot('../../docs/check.svg');
});
