<!-- Localizes a whole team in one process. Each robot runs sensors.launch.xml, with its name as the namespace. -->
<launch>
  <arg name="site" description="The site file"/>
  <arg name="parameters" default="$(find-pkg-share hybridloc_ros)/config/parameters.yaml" description="The nodes' parameters"/>
  <arg name="namespace" default="" description="The namespace of the nodes and their topics"/>
  <arg name="tf_topic" default="/tf" description="Where TF is: /tf, or tf to have it under the namespace"/>
  <arg name="monitor" default="false" description="Also serve the live page"/>
  <arg name="http_port" default="8080" description="The live page's port"/>
  <arg name="http_address" default="127.0.0.1" description="Where the live page listens: 0.0.0.0 opens it to the network, with no login"/>
  <arg name="rviz" default="false" description="Also start RViz"/>
  <arg name="rviz_robot" default="" description="The robot whose pose and path RViz shows, and whose initial pose it sets"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <include file="$(find-pkg-share hybridloc_ros)/launch/end_with_localizer.launch.py"/>
  <node pkg="hybridloc_ros" exec="cloris_node" name="cloris_node" namespace="$(var namespace)" output="screen">
    <param from="$(var parameters)"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
  </node>
  <node pkg="hybridloc_ros" exec="monitor_node" name="monitor_node" namespace="$(var namespace)" output="screen" if="$(var monitor)">
    <param name="site" value="$(var site)" type="str"/>
    <param name="http_port" value="$(var http_port)"/>
    <param name="http_address" value="$(var http_address)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <let name="followed" value="$(eval &quot;(__import__('re').sub('^(?=[0-9])', 'n', __import__('re').sub('[^A-Za-z0-9]+', '_', '$(var rviz_robot)')) + '/').lstrip('/')&quot;)"/>
  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" args="-d $(find-pkg-share hybridloc_ros)/config/hybridloc.rviz" if="$(var rviz)">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="/tf" to="$(var tf_topic)"/>
    <remap from="/tf_static" to="$(var tf_topic)_static"/>
    <remap from="pose" to="$(var followed)pose"/>
    <remap from="path" to="$(var followed)path"/>
    <remap from="initialpose" to="$(var followed)initialpose"/>
  </node>
</launch>
