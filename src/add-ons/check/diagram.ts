import type { CheckReport } from './check.js';
import { boundaryOf } from './text.js';

/** Mermaid reads `#34;` as that character, so no name can end a label. */
const escaped = (text: string): string =>
  text.replace(/[^\p{L}\p{N} _.,()-]/gu, (sign) => `#${sign.codePointAt(0) ?? 0};`);

/** A Mermaid flowchart. A solid arrow leads to the source of a tenant, and a dotted one is a cascade. */
export function diagramOf({ entities, findings }: CheckReport): string {
  const nodes = new Map(entities.map(({ name }, index) => [name, `e${index}`]));
  const node = (name: string): string => nodes.get(name) ?? '';
  const undeclared = findings.filter(({ code }) => code === 'UNDECLARED_ENTITY');

  const lines = entities.map((entity) => {
    const boundary = boundaryOf(entity, entities);
    const label = [entity.name, ...(boundary.length > 0 ? boundary : ['no boundary'])];
    return `${node(entity.name)}["${label.map(escaped).join('<br>')}"]`;
  });
  for (const { name, tenants, cascades } of entities) {
    const parent = tenants.find(({ through }) => through);
    if (parent?.through)
      lines.push(
        `${node(name)} -->|"through ${escaped(parent.property)}"| ${node(parent.through)}`,
      );
    for (const { relation, entity } of cascades)
      lines.push(`${node(name)} -.->|"cascades to ${escaped(relation)}"| ${node(entity)}`);
  }
  if (undeclared.length > 0) {
    lines.push('classDef undeclared stroke:#c00,stroke-width:3px');
    lines.push(`class ${undeclared.map(({ entity }) => node(entity)).join(',')} undeclared`);
  }
  return ['flowchart LR', ...lines].join('\n  ');
}
