"""What the market feed has said: ranges, settlements and option inputs."""
