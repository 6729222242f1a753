import type { RowRule } from '../../scopes/choose/index.js';
import { hasSharedLinks } from '../../scopes/filter/index.js';
import { filterUnder } from '../../scopes/write/index.js';
import { allOf } from '../../sql/conditions.js';
import { type Builder, escapedColumn } from '../../typeorm/members.js';
import { isJunction } from '../../typeorm/metadata/relations.js';
import { sharedLinkOutOfScope } from '../errors.js';
import { boundaryNames, currentsInTable, type GuardedLink, type Guards } from '../guards.js';
import { namesSeveralTenants } from '../tenant/current.js';
import { crossesTenants } from '../tenant/errors.js';
import { haveOneTenant, linkedRow, pairsOf, writerOn } from './same-tenant.js';

const keyIn = (builder: Builder, alias: string, { columns }: GuardedLink): string[] =>
  columns.map((column) => escapedColumn(builder, alias, column));

/**
 * What the rows of an insert must meet once they are stored. Only then do the rows of one `save` have
 * their parents, and so their tenants. `isSet` tells the links that it gives a value.
 */
export function rulesOfNewRows(
  guards: Guards,
  isSet: (link: GuardedLink) => boolean = () => true,
): RowRule[] {
  const { entity, currents, links } = guards;
  if (isJunction(entity)) return rulesOfNewLinks(guards);
  const tested = links.flatMap((link) => {
    const pairs = link.inherits.length > 0 ? [] : pairsOf(currents, link);
    return pairs.length > 0 && isSet(link) ? { link, pairs } : [];
  });
  if (tested.length === 0) return [];

  const condition: RowRule['condition'] = (builder, alias) => {
    const writer = writerOn(builder, 'new_row');
    return allOf(
      tested.map(({ link, pairs }) => {
        const key = keyIn(builder, alias, link);
        const isOwn = haveOneTenant(writer, alias, pairs, [linkedRow(writer, link, key)]);
        return [...key.map((column) => `${column} IS NULL`), isOwn].join(' OR ');
      }),
    );
  };
  const levels = tested.flatMap(({ pairs }) => pairs.map(({ theirs }) => theirs));
  return [{ condition, refusal: () => crossesTenants(entity, levels) }];
}

function rulesOfNewLinks({ entity, choices, links }: Guards): RowRule[] {
  const [first, second] = links;
  const rules: RowRule[] = [];
  if (first && hasSharedLinks(entity)) {
    rules.push({
      condition: (builder, alias) => filterUnder(builder, entity, alias, choices) || '1 = 1',
      refusal: () => sharedLinkOutOfScope(entity, boundaryNames(first.target, first.choices)),
    });
  }
  if (!first || !second || !namesSeveralTenants()) return rules;

  const pairs = pairsOf(currentsInTable(first.target, first.choices), second);
  if (pairs.length === 0) return rules;
  const condition: RowRule['condition'] = (builder, alias) => {
    const writer = writerOn(builder, 'new_link');
    return haveOneTenant(writer, 'scope_first', pairs, [
      linkedRow(writer, first, keyIn(builder, alias, first), 'scope_first'),
      linkedRow(writer, second, keyIn(builder, alias, second)),
    ]);
  };
  const levels = pairs.map(({ theirs }) => theirs);
  return [...rules, { condition, refusal: () => crossesTenants(first.target, levels) }];
}
