"""The files that the browser loads. main.js is the entry point, and it says what the other scripts do."""
