from helios_stream.cli.start import start

start()
