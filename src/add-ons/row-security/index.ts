export {
  installRowSecurity,
  type RowSecurityOptions,
  type RowSecurityReport,
  uninstallRowSecurity,
} from './install.js';
export { useRowSecurity } from './use.js';
