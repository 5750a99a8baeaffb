"""Readers for the containers that real logs come in: tables, array files and ROS bags.

`sections.read_section` is the entry point. Throughout this package, `name` is a section of the log
map, such as "imu", and `where` is the text that locates it in a message, such as "map.toml: imu".
"""
