// Prints the errors that the AsyncAPI project's own parser finds in the document on stdin.
const { Parser } = require("@asyncapi/parser");

new Parser().validate(require("fs").readFileSync(0, "utf8")).then((findings) => {
  const errors = findings.filter((finding) => finding.severity === 0);
  console.log(JSON.stringify(errors.map((error) => `${error.path.join("/")}: ${error.message}`)));
});
