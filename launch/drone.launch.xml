<!-- Localizes a drone, and feeds its flight controller over one of three links. Start MAVROS or the uXRCE-DDS agent yourself. It takes the arguments of sensors.launch.xml too. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="ranging" default="none" description="dwm1001, dwm3001, linktrack, makerfabs, or none if another driver publishes the ranges"/>
  <arg name="camera" default="false" description="Detect ArUco markers"/>
  <arg name="link" default="mavros_odometry" description="How the flight controller is fed: docs/drones.md compares the ways">
    <choice value="mavros_odometry"/>
    <choice value="mavros_pose"/>
    <choice value="px4"/>
  </arg>
  <arg name="imu" default="$(eval &quot;'fmu/out/sensor_combined' if '$(var link)' == 'px4' else 'mavros/imu/data_raw'&quot;)" description="The IMU's topic, unless the site file names another"/>
  <arg name="odometry" default="$(eval &quot;'mavros/odometry/out' if '$(var link)' == 'mavros_odometry' else 'odometry'&quot;)" description="Where to publish the odometry"/>
  <arg name="frequency" default="50.0" description="Messages per second"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <include file="$(find-pkg-share hybridloc_ros)/launch/sensors.launch.xml">
    <arg name="site" value="$(var site)"/>
  </include>
  <node pkg="hybridloc_ros" exec="calibration_node" name="calibration_node" namespace="$(var namespace)" output="screen" if="$(var camera)">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
  <node pkg="hybridloc_ros" exec="floris_node" name="floris_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="frequency" value="$(var frequency)"/>
    <param name="strict_odometry" value="true"/>
    <param name="px4" value="$(eval &quot;'$(var link)' == 'px4'&quot;)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="imu" to="$(var imu)"/>
    <remap from="odometry" to="$(var odometry)"/>
    <remap from="trusted_pose" to="$(eval &quot;'mavros/vision_pose/pose_cov' if '$(var link)' == 'mavros_pose' else 'trusted_pose'&quot;)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
</launch>
