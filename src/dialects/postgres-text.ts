export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** In the form that means the same whatever `standard_conforming_strings` says. */
export const literal = (text: string): string => `E'${text.replace(/['\\]/g, '$&$&')}'`;
