import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { MySqlContainer } from '@testcontainers/mysql';
import { PostgreSqlContainer } from '@testcontainers/postgresql';

// Runs the suite against PostgreSQL and MySQL in Docker.
const containers = [];
try {
  containers.push(await new PostgreSqlContainer('postgres:17-alpine').start());
  containers.push(await new MySqlContainer('mysql:8.4').start());
  const [postgres, mysql] = containers;
  const tests = spawn('npm test', {
    shell: true,
    stdio: 'inherit',
    env: {
      ...process.env,
      TEST_POSTGRES_URL: postgres.getConnectionUri(),
      TEST_MYSQL_URL: mysql.getConnectionUri(true),
    },
  });
  const [code] = await once(tests, 'exit');
  process.exitCode = code ?? 1;
} finally {
  await Promise.all(containers.map((container) => container.stop()));
}
