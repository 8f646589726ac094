from tlecast.cli.main import run

run()
