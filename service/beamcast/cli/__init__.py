"""The `beamcast` command. Modules that declare flags import the rest only when run, so that --help is instant."""
