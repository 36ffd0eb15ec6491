<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS 3 (Kilted and later) for clouds of several megabytes. The default shared-memory segment
  holds 512 kB, so a larger cloud overwrites its own first fragments before they are read.

  Set this for the LiDAR driver, whose segment carries the scans, and for the node:
    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds3_large_clouds.xml

  Each process takes 64 MB of /dev/shm. Docker gives a container 64 MB in all unless told otherwise.
-->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>large_shared_memory</transport_id>
        <type>SHM</type>
        <segment_size>67108864</segment_size>
        <maxMessageSize>8388608</maxMessageSize>
        <!-- Beside UDP, a cloud travels in 64 kB fragments, and each takes a place in the queue. -->
        <port_queue_capacity>4096</port_queue_capacity>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="large_clouds" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>large_shared_memory</transport_id>
        </userTransports>
        <!-- UDP is left to ROS 2. One declared here would defeat ROS_LOCALHOST_ONLY. -->
        <useBuiltinTransports>true</useBuiltinTransports>
      </rtps>
    </participant>
  </profiles>
</dds>
