"""The page in the browser, and the state that it is sent."""
