from ebmc_cli.cli.main import run

run()
