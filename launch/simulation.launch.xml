<!-- One robot in the example room: it calibrates, and is localized. -->
<launch>
  <arg name="port" default="/tmp/hybridloc_cricket" description="Where to put the simulated listener's serial port"/>
  <arg name="calibration" default="/tmp/hybridloc_simulation.calibration.yaml" description="Where to save the calibration"/>
  <arg name="camera" default="true" description="Render images, detect the markers in them, and calibrate"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>

  <set_parameter name="remember" value="false"/>
  <let name="site" value="$(find-pkg-share hybridloc_ros)/config/site.yaml"/>
  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <node pkg="hybridloc_ros" exec="simulation_node" name="simulation_node" namespace="$(var namespace)" output="screen">
    <param name="port" value="$(var port)" type="str"/>
    <param name="camera" value="$(var camera)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
  </node>
  <include file="$(find-pkg-share hybridloc_ros)/launch/sensors.launch.xml">
    <arg name="site" value="$(var site)"/>
  </include>
  <node pkg="hybridloc_ros" exec="calibration_node" name="calibration_node" namespace="$(var namespace)" output="screen" if="$(var camera)">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="file" value="$(var calibration)" type="str"/>
    <param name="recalibrate" value="true"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
  <node pkg="hybridloc_ros" exec="floris_node" name="floris_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
