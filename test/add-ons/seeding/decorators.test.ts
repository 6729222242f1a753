import { Column, Entity, PrimaryColumn } from 'typeorm';
import { runWithContext, withoutScopes } from 'typeorm-scopekit';
import { factory, forEntity, Seed, useSeeding } from 'typeorm-scopekit/seeding';
import { expect, test } from 'vitest';
import { ids, refused, tableRows, useDatabase } from '../../support/database.js';
import {
  Course,
  Desk,
  Pupil,
  Room,
  rowCounts,
  School,
  school,
  Teacher,
} from '../../support/schemas/school.js';

const db = useDatabase(school, { reset: true, before: (dataSource) => useSeeding({ dataSource }) });
const counts = () => rowCounts(db.source, 'teacher', 'desk', 'course', 'pupil', 'enrolment');

test('create fills columns and relations at once, saves nothing, and makes no circle', async () => {
  const teacher = forEntity(Teacher).create();
  expect(teacher).toBeInstanceOf(Teacher);
  const pupil = { name: expect.any(String) };
  const course = { name: expect.any(String), pupils: [pupil, pupil, pupil] };
  expect(JSON.parse(JSON.stringify(teacher))).toEqual({
    name: expect.any(String),
    email: `${teacher.name}@example.com`,
    contact: { street: 'Main Street' },
    desk: { name: expect.any(String) },
    courses: [course, course],
  });
  expect(forEntity(Desk).createMany(3)).toHaveLength(3);
  expect(db.statements).toEqual([]);
});

test('persist stores all four kinds of relation as it made them', async () => {
  const made = await forEntity(Teacher).persistMany(3);
  expect(await counts()).toEqual([3, 3, 6, 18, 18]);
  const shape = ({ id, desk, courses }) => [
    id,
    desk.id,
    courses
      .map((course) => [course.id, course.teacherId, ids(course.pupils)])
      .sort((a, b) => a[0] - b[0]),
  ];
  const stored = await Teacher.find({
    relations: { desk: true, courses: { pupils: { tutor: true } } },
    order: { id: 'ASC' },
  });
  expect(stored.map(shape)).toEqual(made.map(shape));
  // A many-to-one to a kind that is above points there.
  for (const { id, courses } of stored)
    expect(courses.flatMap(({ pupils }) => pupils.map(({ tutor }) => tutor.id))).toEqual(
      Array(6).fill(id),
    );
  expect(() => JSON.stringify(made)).not.toThrow();
});

test.each([
  [Desk, [1, 1, 2, 6, 6]],
  [Course, [4, 4, 1, 3, 3]],
  [Pupil, [3, 3, 4, 1, 2]],
])('it ends, from whichever side it starts: %o', async (entity, expected) => {
  await forEntity(entity).persist();
  expect(await counts()).toEqual(expected);
});

test('listeners run once, and see the row that theirs refers to', async () => {
  Course.inserted = [];
  const { id, courses } = await forEntity(Teacher).persist();
  expect((await tableRows(db.source, 'course', 'id', 'slug')).map(([, slug]) => slug)).toEqual(
    courses.map(({ name }) => `${id}/${name}`),
  );
  expect(Course.inserted).toEqual(ids(courses));
});

test('skipProperties leaves properties empty, and overrides replace them', async () => {
  const teacher = await forEntity(Teacher).persist({ skipProperties: ['courses', 'email'] });
  await factory(Course)().create({ teacher, pupils: [] });
  expect([teacher.email, await counts()]).toEqual([null, [1, 1, 1, 0, 0]]);
  await refused(
    () => forEntity(Teacher).create({ skipProperties: ['cources'] }),
    'INVALID_ARGUMENT',
    'cources',
  );
});

test('a key takes the place of its relation', async () => {
  const { id } = await forEntity(Teacher).persist({ skipProperties: ['courses'] });
  await factory(Course)().create({ teacherId: id, pupils: [] });
  expect([await tableRows(db.source, 'course', 'teacherId'), await counts()]).toEqual([
    [id],
    [1, 1, 1, 0, 0],
  ]);
});

test("the context's tenant takes the place of a seeded one, and a relation to itself goes one level", async () => {
  const [first, second] = await withoutScopes(['tenant'], () => forEntity(School).persistMany(2));
  const room = await runWithContext({ schoolId: second.id }, () => forEntity(Room).persist());
  expect(await tableRows(db.source, 'room', 'id', 'schoolId', 'wholeId')).toEqual([
    [room.whole.id, second.id, null],
    [room.id, second.id, room.whole.id],
    ...room.parts.map(({ id }) => [id, second.id, room.id]),
  ]);

  await refused(() => forEntity(Room).persist(), 'MISSING_TENANT');
  await refused(
    () =>
      runWithContext({ schoolId: first.id }, () => factory(Room)().create({ schoolId: second.id })),
    'OUT_OF_SCOPE',
  );
  await refused(
    () => runWithContext({ schoolId: first.id }, () => factory(Room)().create({ whole: room })),
    'OUT_OF_SCOPE',
  );
  expect(await rowCounts(db.source, 'school', 'room')).toEqual([2, 4]);
});

test('a random seed gives the same data, dates too', async () => {
  class Event {
    @Seed((faker) => faker.date.past()) at;
    @Seed((faker) => faker.string.uuid()) code;
  }
  const dataOf = async (randomSeed) => {
    await useSeeding({ randomSeed });
    await new Promise((resolve) => setTimeout(resolve, 2));
    return JSON.stringify([forEntity(Teacher).createMany(2), forEntity(Event).create()]);
  };
  expect(await dataOf(1)).toBe(await dataOf(1));
  expect(await dataOf(1)).not.toBe(await dataOf(2));
});

test('what cannot work is refused by name', async () => {
  @Entity()
  class Unlisted {
    @Seed(async () => 1) @PrimaryColumn('int') id;
  }
  class Bare {
    @Seed() @Column('int') size;
  }
  await refused(() => forEntity(Unlisted).create(), 'INVALID_ARGUMENT', 'cannot wait');
  await refused(() => forEntity(Unlisted).persist(), 'MISSING_SETUP', 'no entity Unlisted');
  await refused(() => forEntity(Bare).create(), 'INVALID_DECLARATION', '"size" is no relation');
  await refused(
    () => Seed({ amount: -1 })(Bare.prototype, 'size'),
    'INVALID_DECLARATION',
    'Bare.size',
  );
  await refused(() => forEntity(class Plain {}).create(), 'MISSING_SETUP', 'Plain has no factory');
  for (const amount of [-1, 1.5, '3', 1e7])
    await refused(() => forEntity(Desk).persistMany(amount), 'INVALID_ARGUMENT', 'amount');
});
