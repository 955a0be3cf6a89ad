"""Files whose rows find their steps by their time stamps. Start reading at `file.py`."""
