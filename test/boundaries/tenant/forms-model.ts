import { ROWS } from '../../support/schemas/workspace.js';

// Who may see and change what in the workspace, as the docs say it. An actor has `orgs`, and `teams`
// unless that level is lifted. `several` says which of them the context holds as a list.

/** The columns of each table: those of its levels, the key of its parent, and the other foreign keys. */
export const TABLES = {
  project: { levels: ['orgId'], soft: true },
  label: { levels: ['orgId'] },
  person: { soft: true },
  membership: { levels: ['orgId'], link: 'person', soft: true },
  task: { parent: 'project', link: 'person', soft: true },
  note: { parent: 'task', soft: true },
  board: { levels: ['orgId', 'teamId'] },
  card: { parent: 'board', link: 'person' },
  visit: { levels: ['orgId'] },
};

export const columnsOf = (table) => {
  const { levels = [], parent, link } = TABLES[table];
  return [...levels, ...[parent, link].filter(Boolean).map((name) => `${name}Id`)];
};

export class Refusal extends Error {}

function demand(condition) {
  if (!condition) throw new Refusal();
}

export class Model {
  rows = Object.fromEntries(
    Object.keys(TABLES).map((table) => [
      table,
      new Map(ROWS[table].map((row) => [row.id, { ...row, value: 0, mark: 0 }])),
    ]),
  );
  links = new Set(ROWS.task_label.map(({ taskId, labelId }) => `${taskId} ${labelId}`));
  deletions = 0;

  /** The rows that hold the tenants of this one. */
  homes(table, row) {
    if (!row) return [];
    const { parent } = TABLES[table];
    if (parent) return this.homes(parent, this.rows[parent].get(row[`${parent}Id`]));
    if (table !== 'person') return [row];
    return [...this.rows.membership.values()].filter((one) => one.personId === row.id && !one.mark);
  }

  isHome = (actor, { orgId, teamId }) =>
    actor.orgId.includes(orgId) && (!teamId || !actor.teamId || actor.teamId.includes(teamId));

  owns = (actor, table, id) =>
    this.homes(table, this.rows[table].get(id)).some((home) => this.isHome(actor, home));

  isShared = (table, id) => this.homes(table, this.rows[table].get(id))[0]?.orgId === null;

  sees = (actor, table, id) => this.owns(actor, table, id) || this.isShared(table, id);

  visible = (actor, table) =>
    [...this.rows[table].values()]
      .filter(({ id, mark }) => !mark && this.sees(actor, table, id))
      .map(({ id }) => id)
      .sort();

  /** What holds of the values alone, whichever row they go to. */
  checkValues(actor, table, values) {
    const { levels = [], parent, link } = TABLES[table];
    for (const level of levels)
      if (actor[level] && level in values) demand(actor[level].includes(values[level]));
    if (`${parent}Id` in values) demand(this.owns(actor, parent, values[`${parent}Id`]));
    if (values[`${link}Id`]) demand(this.sees(actor, link, values[`${link}Id`]));
  }

  /** What holds of the row that gets them. */
  checkRow(actor, table, before, values) {
    const { link } = TABLES[table];
    const [home] = this.homes(table, { ...before, ...values });
    for (const old of table === 'person' ? [] : this.homes(table, before))
      demand(old.orgId === home.orgId && (!actor.teamId || old.teamId === home.teamId));
    const linked = values[`${link}Id`] && this.rows[link].get(values[`${link}Id`]);
    if (linked) demand(this.homes(link, linked).some(({ orgId }) => orgId === home.orgId));
  }

  stamped(actor, table, values) {
    const { levels = [], parent } = TABLES[table];
    demand(table !== 'person' && (!parent || values[`${parent}Id`]));
    const row = { ...values };
    for (const level of levels.filter((one) => !(one in values))) {
      demand(!actor.several.includes(level));
      [row[level]] = actor[level];
    }
    return row;
  }

  upsert(actor, table, id, given) {
    const values = this.stamped(actor, table, given);
    const before = this.rows[table].get(id);
    this.checkValues(actor, table, values);
    demand(!before || this.owns(actor, table, id));
    this.checkRow(actor, table, before, values);
    const empty = Object.fromEntries(columnsOf(table).map((column) => [column, null]));
    this.rows[table].set(id, { id, mark: 0, ...empty, ...before, ...values });
  }

  update(actor, table, id, values) {
    this.checkValues(actor, table, values);
    if (!this.owns(actor, table, id)) return;
    this.checkRow(actor, table, this.rows[table].get(id), values);
    Object.assign(this.rows[table].get(id), values);
  }

  save(actor, table, id, values) {
    const before = this.rows[table].get(id);
    if (!before) return this.upsert(actor, table, id, values);
    demand(this.owns(actor, table, id));
    const changes = Object.entries(values).filter(([column, value]) => before[column] !== value);
    this.update(actor, table, id, Object.fromEntries(changes));
  }

  childrenOf = (table, id) =>
    Object.keys(TABLES)
      .filter((child) => TABLES[child].parent === table)
      .flatMap((child) => [...this.rows[child].values()].map((row) => [child, row]))
      .filter(([, row]) => row[`${table}Id`] === id);

  drop(table, id) {
    for (const [child, row] of this.childrenOf(table, id)) this.drop(child, row.id);
    this.rows[table].delete(id);
    const side = ['task', 'label'].indexOf(table);
    for (const link of this.links) if (link.split(' ')[side] === `${id}`) this.links.delete(link);
  }

  /** Whether a delete or a restore reaches the row. By entity, it is refused if it does not. */
  reaches(actor, table, id, byEntity) {
    if (byEntity && !this.rows[table].has(id)) return false;
    demand(table !== 'person' && (!byEntity || this.owns(actor, table, id)));
    return this.owns(actor, table, id);
  }

  remark(table, row, from, to) {
    if (row.mark !== from) return;
    row.mark = to;
    for (const [child, one] of this.childrenOf(table, row.id)) this.remark(child, one, from, to);
  }

  isAllDeleted = (table, row) =>
    row.mark &&
    this.childrenOf(table, row.id).every(([child, one]) => this.isAllDeleted(child, one));

  mayLink(actor, task, label) {
    const ends = [
      ['task', task],
      ['label', label],
    ];
    return (
      ends.every((end) => this.sees(actor, ...end)) && ends.some((end) => this.owns(actor, ...end))
    );
  }

  link(actor, task, label) {
    demand(this.mayLink(actor, task, label));
    const [one, other] = [
      ['task', task],
      ['label', label],
    ].map(([table, id]) => this.homes(table, this.rows[table].get(id))[0].orgId);
    demand(one === other || one === null || other === null);
    this.links.add(`${task} ${label}`);
  }

  unlink(actor, task, label) {
    demand(this.sees(actor, 'task', task));
    if (this.mayLink(actor, task, label)) this.links.delete(`${task} ${label}`);
  }
}
