def kafka(venue):
    """The options that lead a command to a test venue's topics."""
    return ["--bootstrap", venue.connection.bootstrap, "--prefix", venue.topics.prefix]
