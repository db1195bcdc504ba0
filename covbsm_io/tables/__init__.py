"""Lists of sites and walls, and recorded surveys, from CSV files, workbooks and ROS bags."""
