// Finds and loads an app's own files, for the command, seeding and the creation of databases.

export { configFile, usualFiles } from './config-file.js';
export { dataSourceIn, optionsIn } from './data-source.js';
export { exportsOf, filesOf, isFile, loader } from './modules.js';
export { checkedPlace, type Place } from './place.js';
