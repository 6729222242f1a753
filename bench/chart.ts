import { isMissed, ratioOf, type Result } from './results.js';

const [LEFT, WIDTH, ROW, TOP] = [430, 400, 34, 56];
const TICKS = [1 / 32, 1 / 8, 1 / 2, 1, 2];
const [LEAST, MOST] = [Math.log2(1 / 48), Math.log2(3)];

const xOf = (ratio: number): number =>
  Math.round(
    LEFT + ((Math.min(Math.max(Math.log2(ratio), LEAST), MOST) - LEAST) / (MOST - LEAST)) * WIDTH,
  );

const text = (x: number, y: number, content: string, more = ''): string =>
  `<text x="${x}" y="${y}" ${more}>${content}</text>`;

/** Each result that has a target, as a bar from parity on a logarithmic axis. */
export function chartOf(results: readonly Result[]): string {
  const targeted = results.filter(({ target }) => target !== undefined);
  const rowOf = ({ work, against }: Result): string => `${work} ${against}`;
  const works = [...new Set(targeted.map(rowOf))];
  const height = TOP + works.length * ROW + 30;

  const axis = TICKS.flatMap((tick) => [
    `<path d="M${xOf(tick)} ${TOP - 6}V${height - 26}" stroke="${tick === 1 ? '#555' : '#ddd'}"/>`,
    text(xOf(tick), height - 10, tick < 1 ? `1/${1 / tick}` : `${tick}`, 'text-anchor="middle"'),
  ]);
  const bars = targeted.flatMap((result) => {
    const top = TOP + works.indexOf(rowOf(result)) * ROW;
    const y = top + (result.scale > 1 ? 14 : 2);
    const [end, parity, target] = [
      xOf(result.ours / result.theirs),
      xOf(1),
      xOf(result.target ?? 1),
    ];
    const fill = `fill="${isMissed(result) ? '#d55e00' : '#0072b2'}" opacity="${result.scale > 1 ? 0.55 : 1}"`;
    const labels = [
      text(LEFT - 10, top + 11, result.work, 'text-anchor="end"'),
      text(LEFT - 10, top + 24, `against ${result.against}`, 'text-anchor="end" fill="#777"'),
    ];
    return [
      `<rect x="${Math.min(end, parity)}" y="${y}" width="${Math.abs(end - parity) || 1}" height="10" ${fill}/>`,
      `<path d="M${target} ${y - 1}v12" stroke="#000" stroke-width="2"/>`,
      text(LEFT + WIDTH + 8, y + 9, ratioOf(result)),
      ...(result.scale > 1 ? [] : labels),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 ${height}" font-family="sans-serif" font-size="11" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(
      12,
      20,
      'Our time as a multiple of theirs; left is faster',
      'font-size="14" font-weight="bold"',
    ),
    text(
      12,
      38,
      'The pale bar is ten times the size. The black mark is the target, and an orange bar misses it.',
    ),
    ...axis,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
