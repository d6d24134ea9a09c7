"""The page that shows a site and its robots in a browser, live or from a recording."""
