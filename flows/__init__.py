"""How tiltcore is run: Prefect flows, the service and the command line."""
