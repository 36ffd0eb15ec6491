<?xml version="1.0" encoding="UTF-8"?>
<!--
  Cyclone DDS for clouds of several megabytes. A cloud arrives as one burst of UDP packets, and what
  does not fit the socket's buffer is lost.

  Set this for the node, and for any other subscriber to the clouds:
    export CYCLONEDDS_URI=file:///path/to/cyclonedds_large_clouds.xml

  Linux grants no more than net.core.rmem_max, which is often 208 kB:
    sudo sysctl -w net.core.rmem_max=16777216

  It names no interface and no peer, so a localhost-only set-up stays one.
-->
<CycloneDDS xmlns="https://cdds.io/config">
  <Domain Id="any">
    <Internal>
      <!-- As a minimum, it would stop the process where Linux grants less. -->
      <SocketReceiveBufferSize max="16MiB"/>
    </Internal>
  </Domain>
</CycloneDDS>
