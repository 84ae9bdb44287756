<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE topology SYSTEM "hwloc2.dtd">
<!-- An invented node: uneven groups, one disallowed core and one disallowed thread. -->
<topology version="3.0">
<object type="Machine" cpuset="0x00000fff" allowed_cpuset="0x000007f3">
<object type="NUMANode" cpuset="0x00000fff"/>
<object type="Group">
<object type="Package"><object type="L3Cache">
<object type="Core"><object type="PU" cpuset="0x1"/><object type="PU" cpuset="0x2"/></object>
<object type="Core"><object type="PU" cpuset="0x4"/><object type="PU" cpuset="0x8"/></object>
<object type="Core"><object type="PU" cpuset="0x10"/><object type="PU" cpuset="0x20"/></object>
</object></object>
<object type="Package"><object type="L3Cache">
<object type="Core"><object type="PU" cpuset="0x40"/><object type="PU" cpuset="0x80"/></object>
</object></object>
</object>
<object type="Package"><object type="L3Cache">
<object type="Core"><object type="PU" cpuset="0x100"/><object type="PU" cpuset="0x200"/></object>
<object type="Core"><object type="PU" cpuset="0x400"/><object type="PU" cpuset="0x800"/></object>
</object></object>
</object>
<info name="HostName" value="node7"/>
</topology>
