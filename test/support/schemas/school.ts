import {
  AfterInsert,
  BaseEntity,
  BeforeInsert,
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { DefaultScopes, TenantScope } from 'typeorm-scopekit';
import { Seed } from 'typeorm-scopekit/seeding';

// Each relation has @Seed on both its sides.

export class Contact {
  @Seed(() => 'Main Street') @Column('varchar', { nullable: true }) street;
}

class Named extends BaseEntity {
  @PrimaryGeneratedColumn() id;
  @Seed((faker) => faker.word.noun()) @Column('varchar') name;
}

@DefaultScopes({ active: { retired: false } })
@Entity('teacher')
export class Teacher extends Named {
  @Seed((_, teacher) => `${teacher.name}@example.com`) @Column('varchar', { nullable: true }) email;
  @Column('boolean', { default: false }) retired;
  @Seed() @Column(() => Contact) contact;
  @Seed() @OneToOne(() => Desk, (desk) => desk.teacher) @JoinColumn() desk;
  @Seed({ amount: 2 })
  @OneToMany(() => Course, (course) => course.teacher, { cascade: ['insert', 'update'] })
  courses;
}

@Entity('desk')
export class Desk extends Named {
  @Seed() @OneToOne(() => Teacher, (teacher) => teacher.desk) teacher;
}

@Entity('course')
export class Course extends Named {
  static inserted = [];
  @Column('varchar', { nullable: true }) slug;
  @Column('int') teacherId;
  @Seed()
  @ManyToOne(() => Teacher, (teacher) => teacher.courses, {
    nullable: false,
    cascade: ['insert', 'update'],
  })
  teacher;
  @Seed({ amount: 3 })
  @ManyToMany(() => Pupil, (pupil) => pupil.courses)
  @JoinTable({ name: 'enrolment' })
  pupils;

  @BeforeInsert() setSlug() {
    this.slug = `${this.teacher?.id}/${this.name}`;
  }
  @AfterInsert() note() {
    Course.inserted.push(this.id);
  }
}

@Entity('pupil')
export class Pupil extends Named {
  @Seed({ amount: 2 }) @ManyToMany(() => Course, (course) => course.pupils) courses;
  @Seed() @ManyToOne(() => Teacher) tutor;
}

@TenantScope('id', { from: 'schoolId' })
@Entity('school')
export class School extends Named {}

@TenantScope('schoolId')
@Entity('room')
export class Room extends Named {
  @Seed(() => 99) @Column('int') schoolId;
  @Seed() @ManyToOne(() => School) school;
  @Seed() @ManyToOne(() => Room, (room) => room.parts) whole;
  @Seed({ amount: 2 }) @OneToMany(() => Room, (room) => room.whole) parts;
}

export const school = [Teacher, Desk, Course, Pupil, School, Room];

export async function rowCounts(source, ...tables) {
  const counts = [];
  for (const table of tables)
    counts.push(Number((await source.query(`SELECT COUNT(*) AS n FROM ${table}`))[0].n));
  return counts;
}
