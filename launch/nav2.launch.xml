<!-- In place of Nav2's localization launch: the localizer, the map server, and what Nav2 expects of AMCL. It takes the arguments of robot.launch.xml too. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="map" description="The occupancy map's YAML file"/>
  <arg name="autostart" default="true" description="Activate the map server and amcl at once"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="tf" description="Where TF is: under the namespace, as Nav2 has it, or /tf"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/robot.launch.xml">
    <arg name="site" value="$(var site)"/>
  </include>
  <node pkg="hybridloc_ros" exec="amcl_node" name="amcl" namespace="$(var namespace)" output="screen">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="nav2_map_server" exec="map_server" name="map_server" namespace="$(var namespace)" output="screen">
    <param name="yaml_filename" value="$(var map)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
  <node pkg="nav2_lifecycle_manager" exec="lifecycle_manager" name="lifecycle_manager_localization" namespace="$(var namespace)" output="screen">
    <param name="node_names" value="[map_server, amcl]"/>
    <param name="autostart" value="$(var autostart)"/>
    <!-- amcl_node keeps no bond. The launch ends anyway if the localizer dies. -->
    <param name="bond_timeout" value="0.0"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
