//! tor's managed-transport protocol and the sockets that go with it.
