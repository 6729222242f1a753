import 'reflect-metadata';
import { DataSource } from 'typeorm';
import { cursorPaginate, runWithContext } from 'typeorm-scopekit';
import { shop, ShopShelf } from './schemas/shop.js';

// A program that prints the page of shelves that the variable PAGE asks for.
const { url, ...options } = JSON.parse(process.env.PAGE);
const source = await new DataSource({ type: 'postgres', url, entities: shop }).initialize();
const { items } = await runWithContext({ orgId: 1 }, () =>
  cursorPaginate(source.getRepository(ShopShelf), options),
);
console.log(JSON.stringify(items));
await source.destroy();
