"""Streams for a user's own asyncio program."""
