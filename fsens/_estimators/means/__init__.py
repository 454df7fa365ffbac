"""The default method's indices that come from an output's mean given a group of inputs."""
