"""The condition for an alert, a recommendation or any other pattern. Start at build.py."""
