// Pages by number, with a total.

export { countEntities } from './count.js';
export type { CountMode, Page, PageOptions } from './numbered-page.js';
export { pageOfEntities, paginate, type PaginateOptions } from './paginate.js';
export { pageOfRows, paginateRaw } from './paginate-raw.js';
export { answerOfMock } from './mocked-pages.js';
export { linkerOf, type PageLinks } from './page-urls.js';
