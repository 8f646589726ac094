"""A feed with nothing but pyzmq and msgpack: python feed.py ENDPOINT STATE.json"""

import json
import sys
from pathlib import Path

import msgpack
import zmq

state = json.loads(Path(sys.argv[2]).read_text())
with zmq.Context() as context, context.socket(zmq.XPUB) as feed:
    feed.bind(sys.argv[1])
    feed.recv()  # the worker's subscription; whatever is sent before it is lost
    feed.send_multipart([f"state.{state['norad_id']}.".encode(), msgpack.packb(state)])
