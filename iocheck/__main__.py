from iocheck.cli.main import console

console()
