import { setImmediate } from 'node:timers/promises';
import { Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { runWithContext } from 'typeorm-scopekit';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ids, insertRows, refused, useDatabase } from '../../support/database.js';
import { seedTickets, Ticket } from '../../support/schemas/tickets.js';

@Entity('label')
class Label {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Ticket, { lazy: true }) first;
  @ManyToMany(() => Ticket, { lazy: true })
  @JoinTable({ name: 'labelled' })
  tickets;
}

const db = useDatabase([Ticket, Label], {
  async seed(source) {
    await seedTickets(source);
    await insertRows(source, 'label', [{ id: 1, firstId: 11 }]);
    await insertRows(
      source,
      'labelled',
      [11, 21].map((ticketId) => ({ labelId: 1, ticketId })),
    );
  },
});

test.each(['first', 'tickets'])(
  'a refused read of the lazy %s can be caught, and tried again',
  async (relation) => {
    const unhandled = vi.fn();
    process.on('unhandledRejection', unhandled);
    onTestFinished(() => process.off('unhandledRejection', unhandled));

    const label = await db.source.manager.findOneBy(Label, { id: 1 });
    await refused(() => label[relation], 'MISSING_TENANT');
    await setImmediate();
    expect(unhandled).not.toHaveBeenCalled();
    expect(ids([await runWithContext({ orgId: 1 }, () => label[relation])].flat())).toEqual([11]);
  },
);
