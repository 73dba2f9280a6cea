"""Exits with 0 if the service in this container is ready. It reads the port and TLS from the BEAMCAST_ variables."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPSConnection

port = int(os.environ.get("BEAMCAST_PORT") or 8000)
connection = HTTPConnection("127.0.0.1", port, timeout=2)
if os.environ.get("BEAMCAST_TLS_CERT"):
    tls = ssl.create_default_context()
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE  # the certificate does not name loopback
    connection = HTTPSConnection("127.0.0.1", port, timeout=2, context=tls)
connection.request("GET", "/readyz")
sys.exit(connection.getresponse().status != 200)
