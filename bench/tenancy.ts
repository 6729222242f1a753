import type { EntitySchemaOptions, ObjectLiteral } from 'typeorm';
import { connect, patched, scopekit, unpatched } from './libraries.js';
import type { Bench } from './results.js';

const project: EntitySchemaOptions<ObjectLiteral> = {
  name: 'project',
  columns: { id: { type: 'int', primary: true }, orgId: { type: 'int' } },
};

const task: EntitySchemaOptions<ObjectLiteral> = {
  name: 'task',
  columns: {
    id: { type: 'int', primary: true, generated: true },
    orgId: { type: 'int' },
    title: { type: 'varchar' },
    projectId: { type: 'int', nullable: true },
  },
  relations: { project: { type: 'many-to-one', target: 'project' } },
};

export async function benchTenancy({ url, scale, compare }: Bench): Promise<void> {
  const scoped = [project, task].map((options) => new patched.EntitySchema(options));
  for (const schema of scoped) scopekit.TenantScope('orgId')(schema);
  const byHand = [project, task].map((options) => new unpatched.EntitySchema(options));
  const { plain, ours, close } = await connect(url, byHand, scoped);
  await plain.query('INSERT INTO project SELECT n, 7 FROM generate_series(1, 100) n');

  const cases = [
    ['insert', 'Inserting 1,000 stamped rows', false],
    ['insert', 'The same, each linked to one of 100 projects', true],
    ['save', 'Saving 1,000 stamped and linked entities', true],
  ] as const;
  for (const [method, title, linked] of cases) {
    const projectId = (index: number) => (linked ? (index % 100) + 1 : null);
    const rows = (make: (index: number) => ObjectLiteral) =>
      Array.from({ length: 1000 * scale }, (_, index) => make(index));
    const [plainTasks, ourTasks] = [plain.getRepository('task'), ours.getRepository('task')];
    const own = (n: number) => ({ title: 'Task', projectId: projectId(n) });
    const stamped = (n: number) => ({ title: 'Task', projectId: projectId(n), orgId: 7 });
    await compare(
      title,
      {
        'by hand': () => plainTasks[method](rows(stamped)),
        scopekit: () => scopekit.runWithContext({ orgId: 7 }, () => ourTasks[method](rows(own))),
      },
      {
        rounds: scale > 1 ? 15 : 101,
        target: linked ? undefined : 1.1,
        prepare: () => plain.query('TRUNCATE task'),
      },
    );
  }
  await close();
}
