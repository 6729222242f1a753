// Repositories and classes that carry choices.

export { chosenClass } from './entity-class.js';
export { bindingOf, deriveHandle, isFace, markAsFace, originalOf } from './handle.js';
export { reload } from './reload-entity.js';
export { chosenRepository, obeyHandles, repositoryFor } from './repository.js';
export { outsideHandleCalls } from './running-calls.js';
