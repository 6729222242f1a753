/** A reporter that ends the output with the names of what failed, since CI may keep only the end of a log. */
export default class FailuresLast {
  onTestRunEnd(modules, unhandled) {
    const say = (name, errors = []) => {
      for (const { message } of errors)
        console.log(`Failed: ${name}: ${String(message).split('\n')[0].slice(0, 200)}`);
    };
    for (const module of modules) {
      const file = `${module.project.name} ${module.relativeModuleId}`;
      for (const suite of [module, ...module.children.allSuites()]) say(file, suite.errors());
      for (const test of module.children.allTests('failed'))
        say(`${file} > ${test.fullName}`, test.result().errors);
    }
    say('outside a test', unhandled);
  }
}
