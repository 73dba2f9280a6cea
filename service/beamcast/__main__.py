from beamcast.cli.main import app

app(prog_name="beamcast")
