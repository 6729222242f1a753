import {
  Column,
  Entity,
  JoinColumn,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { insertRows, useDatabase } from '../database.js';

@Entity('writer')
export class Writer {
  @PrimaryGeneratedColumn() id;
  @Column('varchar') name;
  @Column('varchar', { nullable: true }) email;
}

/** Has nothing but a relation. */
class Desk {
  @ManyToOne(() => Writer) @JoinColumn({ name: 'editor' }) editor;
}

@Entity('article')
export class Article {
  @PrimaryColumn('int') id;
  @Column(() => Desk, { prefix: false }) desk;
  @ManyToOne(() => Writer, { cascade: true }) writer;
  @ManyToOne(() => Writer, { lazy: true }) checker;
}

@Entity('letter')
export class Letter {
  @PrimaryColumn('int') id;
  @ManyToOne(() => Article) article;
}

/** Ann (1) wrote the one article, and Bob (2) edited and checked it. */
export function usePress() {
  return useDatabase([Writer, Article, Letter], {
    async seed(source) {
      await insertRows(source, 'writer', [
        { id: 1, name: 'ann', email: 'a@example.com' },
        { id: 2, name: 'bob' },
      ]);
      await insertRows(source, 'article', [{ id: 1, editor: 2, writerId: 1, checkerId: 2 }]);
      await insertRows(source, 'letter', [{ id: 1, articleId: 1 }]);
    },
  });
}
