<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:oxe="urn:oma:xml:xdm:extensions"
       xmlns:mcpttgi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:incident@mcx.example.org">
    <display-name>Fire and police at one incident</display-name>
    <oxe:supported-services>
      <oxe:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt">
        <oxe:group-media><mcpttgi:mcptt-speech/></oxe:group-media>
      </oxe:service>
    </oxe:supported-services>
    <mcpttgi:on-network-temporary>
      <mcpttgi:constituent-MCPTT-group-IDs>
        <mcpttgi:constituent-MCPTT-group-ID>sip:fire@mcx.example.org</mcpttgi:constituent-MCPTT-group-ID>
        <mcpttgi:constituent-MCPTT-group-ID>sip:police@mcx.example.org</mcpttgi:constituent-MCPTT-group-ID>
      </mcpttgi:constituent-MCPTT-group-IDs>
    </mcpttgi:on-network-temporary>
  </list-service>
</group>
