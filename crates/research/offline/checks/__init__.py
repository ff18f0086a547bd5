"""What tests/networks runs in Python. None of it is in the binary."""
