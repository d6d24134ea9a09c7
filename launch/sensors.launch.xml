<!-- One robot's drivers: ranges and markers. Start the camera's own driver yourself. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="ranging" default="cricket" description="cricket, dwm1001, dwm3001, linktrack, makerfabs, or none if another driver publishes the ranges"/>
  <arg name="port" default="$(eval &quot;'/dev/ttyUSB0' if '$(var ranging)' in ('cricket', 'linktrack') else '/dev/ttyACM0'&quot;)" description="The ranging device's serial port"/>
  <arg name="image" default="image" description="The camera's image topic"/>
  <arg name="camera_info" default="camera_info" description="The camera's calibration topic"/>
  <arg name="camera" default="true" description="Detect ArUco markers"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="http_port" default="8080" description="The live page's port"/>
  <arg name="http_address" default="127.0.0.1" description="Where the live page listens: 0.0.0.0 opens it to the network, with no login"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <!-- Each node is named, since only then do these values beat those in the parameter file. -->
  <node pkg="hybridloc_ros" exec="cricket_node" name="cricket_node" namespace="$(var namespace)" output="screen" if="$(eval &quot;'$(var ranging)' == 'cricket'&quot;)">
    <param from="$(var parameters)"/>
    <param name="port" value="$(var port)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="hybridloc_ros" exec="uwb_node" name="uwb_node" namespace="$(var namespace)" output="screen" unless="$(eval &quot;'$(var ranging)' in ('cricket', 'none')&quot;)">
    <param from="$(var parameters)"/>
    <param name="device" value="$(var ranging)" type="str"/>
    <param name="port" value="$(var port)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="hybridloc_ros" exec="aruco_node" name="aruco_node" namespace="$(var namespace)" output="screen" if="$(var camera)">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="image" to="$(var image)"/>
    <remap from="camera_info" to="$(var camera_info)"/>
  </node>
  <node pkg="hybridloc_ros" exec="monitor_node" name="monitor_node" namespace="$(var namespace)" output="screen" if="$(var monitor)">
    <param name="site" value="$(var site)" type="str"/>
    <param name="http_port" value="$(var http_port)"/>
    <param name="http_address" value="$(var http_address)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" args="-d $(find-pkg-share hybridloc_ros)/config/hybridloc.rviz" if="$(var rviz)">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
