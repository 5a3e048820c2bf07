"""Maps: a plan places the network, a scene colours it, and a picture or a page paints that."""
