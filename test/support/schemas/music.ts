import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  VirtualColumn,
} from 'typeorm';
import { scopeRepository } from 'typeorm-scopekit';
import { insertRows, useDatabase } from '../database.js';

@Entity('label')
export class Label {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
}

@Entity('artist')
export class Artist {
  @PrimaryColumn('int') id;
  @Column('varchar') name;
  @Column('int', { name: 'chart_rank', nullable: true }) rank;
  @Column('int', { select: false }) fee;
  @VirtualColumn('int', { query: (alias) => `SELECT 10 - ${alias}.id` }) countdown;
  @ManyToOne(() => Label) label;
  @OneToMany(() => Album, (album) => album.artist) albums;
  @ManyToMany(() => Genre) @JoinTable({ name: 'artist_genre' }) genres;
}

@Entity('album')
export class Album {
  @PrimaryColumn('int') id;
  @Column('int') year;
  @Column('boolean') live;
  @ManyToOne(() => Artist, (artist) => artist.albums, { nullable: false }) artist;
  @OneToMany(() => Track, (track) => track.album) tracks;
}

@Entity('track')
export class Track {
  @PrimaryColumn('int') albumId;
  @PrimaryColumn('int') number;
  @ManyToOne(() => Album, (album) => album.tracks) album;
}

@Entity('genre')
export class Genre {
  @PrimaryColumn('int') id;
}

const rowsOf = (columns, ...rows) =>
  rows.map((row) => Object.fromEntries(columns.map((name, index) => [name, row[index]])));

async function seed(source) {
  await insertRows(source, 'label', rowsOf(['id', 'name'], [1, 'zeta'], [2, 'alpha']));
  await insertRows(
    source,
    'artist',
    rowsOf(
      ['id', 'name', 'chart_rank', 'fee', 'labelId'],
      [1, 'ccc', 2, 50, 1],
      [2, 'a', null, 40, 2],
      [3, 'bb', 1, 10, null],
      [4, 'dddd', 2, 30, 1],
      [5, 'eeeee', null, 20, 2],
    ),
  );
  await insertRows(
    source,
    'album',
    rowsOf(
      ['id', 'artistId', 'year', 'live'],
      [1, 1, 1990, false],
      [2, 1, 2020, true],
      [3, 1, 2000, false],
      [4, 2, 1980, true],
      [5, 2, 2010, true],
      [11, 3, 2005, false],
      [12, 4, 1995, false],
    ),
  );
  await insertRows(
    source,
    'track',
    rowsOf(['albumId', 'number'], [1, 11], [11, 1], [1, 1], [2, 1]),
  );
  await insertRows(source, 'genre', [{ id: 1 }, { id: 2 }]);
  await insertRows(
    source,
    'artist_genre',
    rowsOf(['artistId', 'genreId'], [1, 1], [1, 2], [2, 2], [4, 1]),
  );
}

/** Artist 1 has three albums, 2 has two, 3 and 4 have one each, and 5 has none. */
export function useMusic(options = {}) {
  const db = useDatabase([Label, Artist, Album, Track, Genre], { seed, ...options });
  return Object.defineProperties(db, {
    artists: { get: () => scopeRepository(db.source, Artist) },
    query: { value: () => db.source.createQueryBuilder(Artist, 'a') },
    withAlbums: { value: () => db.query().leftJoinAndSelect('a.albums', 'al') },
  });
}

/** All the items, from pages whose every total must be their number. */
export async function allPages(load, limit = 2) {
  const pages = [await load({ page: 1, limit })];
  while (pages.at(-1).meta.hasNextPage) pages.push(await load({ page: pages.length + 1, limit }));
  const items = pages.flatMap((page) => page.items);
  const totals = [...pages, await load({ page: pages.length + 2, limit })].map(
    ({ meta }) => meta.totalItems,
  );
  if (totals.some((total) => total !== items.length))
    throw new Error(`${items.length} items, but the totals ${totals}`);
  return items;
}

/** All the items, which must be the same from the start and from the end. */
export async function allCursorPages(load, size = 2) {
  const [forwards, backwards] = [[], []];
  for (let info = { hasNextPage: true }; info.hasNextPage && forwards.length < 500;) {
    const page = await load({ first: size, after: info.endCursor });
    forwards.push(...page.items);
    info = page.pageInfo;
  }
  for (let info = { hasPreviousPage: true }; info.hasPreviousPage && backwards.length < 500;) {
    const page = await load({ last: size, before: info.startCursor });
    backwards.unshift(...page.items);
    info = page.pageInfo;
  }
  const [one, other] = [forwards, backwards].map((items) =>
    JSON.stringify(items.map(({ id, albumId, number }) => id ?? [albumId, number])),
  );
  if (one !== other) throw new Error(`${one} forwards, but ${other} backwards`);
  return forwards;
}
