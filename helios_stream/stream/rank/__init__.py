"""The rank agent: it runs the rank engine on the counts topic, in one of the workers."""
