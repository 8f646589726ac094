"""ZeroMQ sockets. Every socket option of the worker and the clients is set here."""
