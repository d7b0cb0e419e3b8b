"""ROS 1 and ROS 2 bags, MCAP files, and the recordings of RealSense, which are bags."""
