import type { DataSource } from 'typeorm';
import { runWithContext } from 'typeorm-scopekit';
import { Project } from './entities.js';

const NAMES = ['Website', 'Mobile app', 'Billing, "v2"', '=SUM(A1:A9)'];

/** Gives each organisation the same four projects. */
export async function seed(dataSource: DataSource, organisations: number): Promise<void> {
  const projects = dataSource.getRepository(Project);
  for (let orgId = 1; orgId <= organisations; orgId++) {
    const rows = NAMES.map((name, index) =>
      projects.create({
        name,
        status: index === 1 ? 'paused' : 'active',
        tasks: [{ title: `Plan ${name}`, done: true }, { title: `Ship ${name}` }],
      }),
    );
    await runWithContext({ orgId }, () => projects.save(rows));
  }
}
