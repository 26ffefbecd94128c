<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:oxe="urn:oma:xml:xdm:extensions"
       xmlns:mcpttgi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:fire@mcx.example.org">
    <display-name>Fire brigade</display-name>
    <list>
      <entry uri="sip:alice@mcx.example.org"/>
      <entry uri="sip:bob@mcx.example.org"/>
      <entry uri="sip:Bob&#64;x"><mcpttgi:mcdata-mcdata-id uri="sip:b&amp;d@x"/></entry><external anchor="a"/>
    </list><!-- c --><?p i?>
    <mcpttgi:protect-media><![CDATA[true]]></mcpttgi:protect-media>
    <mcpttgi:on-network-regrouped temporary-MCPTT-group-ID="sip:t@x" must-understand='true'/>
    <oxe:supported-services>
      <oxe:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt">
        <oxe:group-media><mcpttgi:mcptt-speech/></oxe:group-media>
      </oxe:service>
    </oxe:supported-services>
  </list-service>
</group>
